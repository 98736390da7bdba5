# The texts of the review's and the audit's pages. Name your copy under `page_texts`.
# Keep each {placeholder}. A text that you leave out stays in English.

language: en      # a language tag, such as nl or pt-BR
direction: ltr    # or rtl

needs_script: This page needs JavaScript. You can fill in {file} instead.
second_look_title: "{title}: second look"
afresh: "This is a second look. Judge afresh: being asked again does not mean that an earlier answer was wrong."
privacy: This file holds personal data. It sends nothing anywhere; your answers stay in this browser until you export them.
not_saving: This browser is not saving your work. Export your answers before you close or reload the page.
progress: "{answered} of {total} answered"
working_as: Working as {name}
no_name: No name yet
part_of: Part {part} of {parts}

# The first screen
welcome: What to do
step_order: Work in the order given. Nothing can be skipped, so say when you cannot tell. You can go back and change any answer.
step_export: Export your answers at the end of each sitting, and give the file to your coordinator.
your_name: Your name
name_hint: Spell it the same way each time, and unlike any colleague's. People who share this browser each have their own answers.
part: Part
parts: Number of parts
part_hint: If the work is shared out, your coordinator tells you which part is yours.
shortcuts: Use single keys as shortcuts
start: Start
start_as: Start as {name}
name_needed: Give your name, so that your answers are not taken for someone else's.
bad_part: The part must be a whole number from 1 to the number of parts, which is at most 999.
whose_unnamed: "Answers saved here without a name: {count}. Whose are they?"
whose_named: "Answers saved here as {name}: {count}. Whose are they?"
whose_mine: Mine. Put them under the name that I typed
whose_other: Someone else's. Leave them as they are
whose_needed: Say whose the saved answers are.

# Moving about
tools: Moving about, and files
answers: Your answer
back: Back
forward: Forward
next_unsure: Next unsure
overview: List
export: Export answers
load: Load an export
help: Instructions and name
resume: Back to the work
no_unsure: None of your answers is unsure.
too_quick: That came too soon after the last answer, and was not taken. Look first, then answer.
your_answer: "(Your answer: {answer}.)"
answered: "{item}: {answer}."
done: Everything in your part has an answer
done_hint: Export your answers, and give the file to your coordinator.

# The list
list: Your part
list_show: Show
list_all: All
list_unsure: Unsure
list_open: Without an answer
list_item: Task
list_state: State
list_values: Values
list_count: "In this list: {count}."
state_open: no answer yet
state_conflict: two answers

# Exporting and loading
exported: "Answers exported: {count}. The file is {file}."
loaded: "New answers loaded: {count}."
loaded_as: You are now working as {name}.
loaded_incomplete: "Left out, as their marks are incomplete or cannot be read: {count}."
load_nothing: That file holds no answers to these tasks.
load_nothing_again: That file holds no answers to this second look.
load_unreadable: That file cannot be read. Choose an export, as CSV or xlsx.
load_several: That file holds the answers of several people. Load your own export.
conflicts: Which answer is right?
conflicts_hint: These have two different answers. Choose one for each; you can export once all are settled.
conflicts_found: "Answers that differ from this browser's: {count}."
conflict_here: "This browser's: {answer}"
conflict_file: "The loaded one: {answer}"
conflict_time: (given {time})
conflicts_all_here: Choose all of this browser's
conflicts_all_file: Choose all the loaded ones
conflicts_settle: Keep the chosen answers
conflicts_left: "Still to be settled: {count}."
saved: Other answers in this browser
saved_hint: These are other people's, or answer other tasks. They count once they are exported and handed in.
saved_notice: This browser holds other answers that have not been exported.
saved_show: Show them
saved_first_look: Tasks {tasks}, first look
saved_second_look: Tasks {tasks}, second look {round}
saved_entry: "{tasks}. {name}. Answers: {count}."
saved_exported: Exported.
saved_not_exported: Not exported since the last change.
saved_export: Export these
saved_export_as_mine: Export these as mine

# The table
table: Records
register: Register
empty: empty
households: Households
household: "Housemates: {count}"
household_of: Housemates of {who}
household_more: "More housemates, who are not listed: {count}"
household_shared: "Linked to the record's housemates: {count}"
households_shown: Housemates are shown. Those with the same letter are linked to each other.
households_hidden: Housemates are hidden.
mate: Housemate
mate_paired: linked to the other {letter}
mate_linked: linked
mate_unlinked: not linked
mate_withheld: link not shown

# The review
review_title: Linkage review
review_intro: A computer has linked several registers, and you check a sample of its work. Each task shows one record, and candidates from other registers.
review_step_pick: Pick the candidates that are the same person as the record, at most one in each register, and confirm. There may be none.
review_step_judge: Judge the person, not the spelling. Twins, and parents and children of one name, agree on nearly everything.
review_item: Record {number}
review_question: "{item}: which candidates are the same person?"
review_no_candidates: "{item}: no candidates were found. Choose None of these."
review_hint: Look in every register. Pick with a click, with the key shown, or with ↑ ↓ and Space. Marked text differs from the record.
review_legend: ● the same, ◐ nearly, ◔ a little alike, ○ different, · not compared.
review_pick: Pick
review_record: Record
review_candidate: Candidate {key} ({register})
review_same: Same person
review_none: None of these
review_unsure: Unsure
review_confirm: Yes, keep my answer
review_withdraw: Change my picks
review_said_same: same person
review_said_none: none of these
review_said_unsure: unsure
review_picked: "{candidate} is picked."
review_unpicked: "{candidate} is no longer picked."
review_pick_first: Pick a candidate first, or choose None of these.
review_slip_unlike: "{candidate} is picked, but agrees on almost nothing."
review_slip_none: "{candidate} is picked, but you said none."
review_slip_missed: "{candidate} agrees on nearly everything, but is not picked."

# How a candidate's value compares with the record's
level_same: the same
level_different: different
level_missing: not compared
level_one_edit: one character differs
level_two_edits: two characters differ
level_few_edits: one or two characters differ
level_nested: one is part of the other
level_initial: same initial
level_shared_word: a word in common
level_swapped: day and month swapped
level_decades: ten or more years apart
level_two_parts: two parts agree
level_known_part: the known part agrees
level_near_years: years at most one apart
level_within_2: within 2%
level_within_10: within 10%
level_one_year: one year apart
level_few_years: two or three years apart

# The audit
audit_title: Residence audit
audit_intro: Registers keep people who have died or left. You check a sample of people. Each task shows the records of one person.
audit_step_find: Find out whether the person is a resident by the rule below, in the way that your office has laid down. The records alone do not tell.
audit_item: Person {number}
audit_question: "{item}: a resident?"
audit_question_on: "{item}: a resident on {date}?"
audit_question_apart: "{item}: does record {number} of {total} belong to a resident?"
audit_question_apart_on: "{item}: does record {number} of {total} belong to a resident on {date}?"
audit_date: "Reference date: {date}."
audit_rule: "Rule of residence: {rule}"
audit_usual_residence: A resident is alive on the reference date and usually lives in the country, having done so or meaning to do so for at least twelve months. Short absences, as for holidays or work, do not count.
audit_hint: Records that stand together were linked as one person, and one answer serves them all. If they belong to different people, mark them apart.
audit_answer: Answer
audit_id: Id
audit_record: Record {number} ({register})
audit_resident: Resident
audit_gone: Not a resident
audit_unsure: Could not find out
audit_apart: Mark the records apart
audit_said_resident: resident
audit_said_gone: not a resident
audit_said_unsure: unresolved
audit_next: answer this one

# A resident's true values. {name} is a covariate's name
audit_step_values: "For each resident, also find out: {names}. Give what is true, even if no record says so."
audit_value_question: "{item}: the true {name}?"
audit_value_question_on: "{item}: the true {name} on {date}?"
audit_value_hint: The records may all be wrong. Type any value and press Enter, or choose one with a click or with ↓ and Enter.
audit_value_matches: "Values that fit: {count}."
audit_value_needed: Type a whole value of {name}, or choose one.
audit_value_unknown: Not known
audit_value_back: Back to residence
audit_said_value: "{name}: {value}"
audit_said_unknown: not known
audit_loaded_no_value: "Asked again, as a true value is missing or cannot be read: {count}."
