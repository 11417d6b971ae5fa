"""The dashboard service. The broker's messages come in and go to the page; operators' commands go the other way."""
