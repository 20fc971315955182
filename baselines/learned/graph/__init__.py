"""`graph-agent`: message passing over the raw matrix of the observation `full`."""
