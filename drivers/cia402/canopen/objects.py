"""The communication objects and frame ids of CiA 301 that the driver uses."""

from sparse_ilc.drivers.cia402.profile.objects import Entry

SYNC_ID = Entry("COB-ID of SYNC", 0x1005, 0, 4)
CYCLE_PERIOD = Entry("communication cycle period", 0x1006, 0, 4)
GUARD_TIME = Entry("guard time", 0x100C, 0, 2)
LIFE_TIME_FACTOR = Entry("life time factor", 0x100D, 0, 1)
CONSUMER_HEARTBEAT = Entry("consumer heartbeat time", 0x1016, 1, 4)
PRODUCER_HEARTBEAT = Entry("producer heartbeat time", 0x1017, 0, 2)
SYNC_COUNTER = Entry("synchronous counter overflow value", 0x1019, 0, 1)

# COB-ID bases, to which a node id is added.
NMT, SYNC, EMERGENCY, SDO_REPLY, SDO_REQUEST, HEARTBEAT = 0x000, 0x080, 0x080, 0x580, 0x600, 0x700
RPDO_IDS, TPDO_IDS = (0x200, 0x300, 0x400, 0x500), (0x180, 0x280, 0x380, 0x480)
NMT_START, NMT_PRE_OPERATIONAL = 0x01, 0x80  # never a reset: that clears faults, and the zero
BOOTED, OPERATIONAL = 0x00, 0x05  # in a heartbeat
