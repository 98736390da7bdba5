# The demo's registers are generated, so `person` and `resident` are the truth.
# From them a reviewer and an auditor are played, who both slip.
registers:
  - {name: population, path: population, id: id}
  - {name: health, path: health, id: id}
  - {name: tax, path: tax, id: id}
fields:
  first_name: name
  last_name: name
  birth_date: date
  sex: category
  postcode: code
linkage:
  blocking:
    - [last_name, birth_date]
    - [first_name, postcode]
covariates: [sex, age_group]
review:
  truth: person
  size: 1000
  simulate: {shown_only: true, overlooks: 0.02, accepts: 0.005}
audit:
  truth: resident
  size: 2000
  score: contacts
  simulate: {rejects: 0.005, overlooks: 0.02}
model: bic
seed: 1
