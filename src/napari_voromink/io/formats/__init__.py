"""A reader for each binary format. `io.reading.FORMATS` lists them with their suffixes."""
