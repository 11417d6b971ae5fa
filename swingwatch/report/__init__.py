"""The HTML report. A review message comes in; one self-contained page goes out."""
