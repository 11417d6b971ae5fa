"""Alarm handling. Conditions and operators' commands come in; alarm records go out, after delays and suppression."""
