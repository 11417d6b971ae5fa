"""Messages, topics and the MQTT link."""
