"""breathwatch: a breathing monitor and apnea alarm built on UHF RFID tags."""
