"""What a camera does to a scene: the blur acts on light, the sensor clips, and a curve is applied."""
