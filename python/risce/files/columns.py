"""What version 1 of the files and messages says of a path."""

# Other programs read these by position, so the list stays as it is whatever `Paths` gains.
PATH_COLUMNS = ("gain", "delay_s", "ris_y", "ris_z", "bs", "ue")
