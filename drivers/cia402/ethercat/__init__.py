"""CiA 402 drives on EtherCAT."""
