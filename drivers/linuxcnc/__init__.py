"""LinuxCNC as a trial driver. Its real-time part is in deploy/linuxcnc."""
