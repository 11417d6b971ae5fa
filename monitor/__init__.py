"""PMU frames and events in; observed state, forecasts, assessments and alarms out."""
