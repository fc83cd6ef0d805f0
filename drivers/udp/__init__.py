"""A rig that exchanges one datagram each way in every tick. docs/udp.md gives the layout."""
