"""Problems known only through roll-outs or logs."""
