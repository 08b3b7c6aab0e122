"""The sheet that a crew takes into the street, on a phone or on paper."""
