"""Where blocks and chunks live and run: local threads or a cluster."""
