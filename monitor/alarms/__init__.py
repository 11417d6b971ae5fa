"""From conditions to alarms: delays, suppression and the life cycle."""
