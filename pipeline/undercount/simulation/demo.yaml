# The demo's registers are generated, so `person` is the truth and can answer the review.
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
review: {truth: person, size: 1000}
model: bic
seed: 1
