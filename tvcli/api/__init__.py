"""The Python API.

Arrays are (rows, columns), (rows, columns, channels) or (planes, rows, columns, channels), unless `axes` names their
axes. They are never changed. An array that goes with an image is turned by the names of its dimensions, or else taken
to lie as the image does.
"""
