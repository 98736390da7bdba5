# Three registers on one machine. Copy this file beside your data; paths are relative to it.
registers:
  - {name: population, path: population.csv, id: record_id}
  - name: health
    path: health.csv
    id: patient_number
    columns: {last_name: surname, birth_date: dob}
    date_order: dmy
  - {name: tax, path: tax.parquet, id: record_id}
fields:
  first_name: name
  last_name: name
  birth_date: date
  sex: category
  postcode: code
linkage:
  blocking:
    - [postcode]
    - [last_name, birth_date]
    - [first_name, birth_date]
    - [first_name, last_name]
covariates:
  - {name: sex, recode: {F: [female, 2], M: [male, 1]}}
review:
  size: 1000
  # Until a file matches, the run stops after the uncorrected estimate, with exit code 3.
  answers: answers/*.csv
seed: 1
