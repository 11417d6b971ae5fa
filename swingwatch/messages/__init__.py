"""The payload of every MQTT topic. Bytes come in and validated messages go out, and the reverse."""
