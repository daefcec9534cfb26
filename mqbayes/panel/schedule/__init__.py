"""The study's schedule: who was seen when, who was meant to be, and which columns are time.

schedule        the one object that answers those questions for a panel
visits          shared waves, planned follow-up, who left, and the absent visits
time_columns    the columns that time determines, and their values at other times
planned_rows    each outcome's absent cells, with their covariates
every_wave      the rows that the unit's tail takes without `fill=True`
length_of_stay  the terms whose mean in a unit says how long it stayed
"""
