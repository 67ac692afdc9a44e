"""Tables, and files of records in any form."""
