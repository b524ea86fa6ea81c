"""What the scan of some labels says about them: their grey values, and the doubt of each."""
