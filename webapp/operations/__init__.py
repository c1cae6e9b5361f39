"""Running a site: its processes, health, backups and housekeeping."""
