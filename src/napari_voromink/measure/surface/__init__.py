"""Height maps: levelling them, sampling their sheet, its profile, and the public functions."""
