"""How a large image is cut up to fit the machine: tiles, their overlap, threads and memory."""
