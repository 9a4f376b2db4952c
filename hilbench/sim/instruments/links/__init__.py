"""The links that carry messages to a virtual instrument: raw socket, VXI-11 and RS-232."""
