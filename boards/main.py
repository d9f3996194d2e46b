"""What the board's main.py imports."""

from boards.start import serve

serve()
