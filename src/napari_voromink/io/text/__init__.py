"""Point clouds and height maps stored as text."""
