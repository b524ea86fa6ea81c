"""Point clouds, each measured as one body: the public function, and a pass for each method."""
