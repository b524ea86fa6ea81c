"""The magicgui controls: the main ones in plain view, the rest under Options."""
