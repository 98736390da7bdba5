"""The constants that decide who counts as present on census night."""

# A row that begins within this many days of the end of the last is a move. Offices take weeks to re-register.
MOVE_GAP = 31
# Bills and benefits are still booked for this many days after a death or a departure.
SETTLING_DAYS = 31
# Rates of entry and exit come from up to this many days, so that every season is in them.
YEAR = 365
# A birth date further after the night is a typing error, unless the register's own date says otherwise.
LATEST_BIRTH = 10 * YEAR
# A history reaches as far as a month of it has this share of its usual changes. Stray dates have fewer.
LEAST_ACTIVITY = 0.05
# A register's rows end for other reasons than death and departure if an earlier register or later events
# show most of those people, and they are over this share of its records. Few countries lose so many unseen.
MOST_UNREPORTED = 0.05
# The coefficient of variation between the rates on a history, and those of people or days that it lacks.
# A judgement: nothing in the registers can measure it.
UNLIKE_CV = 0.3
# The share of a population that enters or leaves in a year. It only sizes a warning, where no history tells.
TURNOVER = 0.03
