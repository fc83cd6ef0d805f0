"""CANopen (CiA 301) as the fieldbus of CiA 402 drives."""
