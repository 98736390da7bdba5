# A scheduled census on a cluster. Submit it with conf/spark-cluster.conf:
#   spark-submit --properties-file conf/spark-cluster.conf jobs/run.py conf/cluster.yaml --out hdfs:///census/2026
registers:
  - {name: population, table: registers.population, id: record_id}
  - {name: health, path: "hdfs:///registers/health", id: record_id}
  - name: jobs
    path: "s3a://registers/jobs"
    id: job_id
    filter: "year = 2026"
    deduplicate: {by: citizen_number}
fields:
  first_name: name
  last_name: name
  birth_date: {kind: date, missing_values: [1900-01-01]}
  sex: category
  postcode: code
derived:
  surname_sound: {soundex: last_name}
  age: {age: birth_date, at: 2026-01-01}
linkage:
  trusted: [citizen_number]
  blocking:
    - [postcode, birth_date]
    - [postcode, first_name]
    - [surname_sound, birth_date]
    - [first_name, birth_date]
covariates:
  - sex
  - {name: age, bands: [15, 25, 45, 65]}
review:
  size: 2000
  answers: "hdfs:///census/answers/2026/*.csv"
audit:
  size: 5000
  answers: "hdfs:///census/audit-answers/2026/*.csv"
gates:
  min_recall: 0.95
  max_interval_width: 0.01
  max_change: 0.03
  earlier_run: "hdfs:///census/2025"
disclosure: {min_cell: 10, rounding: 5}
seed: 2026
