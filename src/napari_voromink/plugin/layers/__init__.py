"""From a layer to a job, and from a result back to layers."""
