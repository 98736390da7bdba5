"""Every function that brings rows to the driver, under what limits their number.

The sizing guide, performance.md#what-the-driver-holds, gives these limits in figures.
"""

BOUNDS = {
    "one row, or one for each value of a few flags": """
        engines.backends._own_version engines.backends._finds linkage.combined_file.rows_by_pattern
        linkage.sql_check._run linkage.one_to_one.count_by_score linkage.string_functions._try_out
        persons.ids.count_persons linkage.deduplication.collapse persons.shared_keys.steady_registers
        presence.combined_rows.find_histories presence.dated_rows._has_inclusive_ends
        presence.records.count_continued registers.counts.count_repeats registers.counts.same_rows
        registers.databases._check_quoting registers.databases.read_jdbc registers.inspection._tally
        registers.link_files._damage_warnings registers.link_files._tally registers.sources._latest
        registers.sources.checksum registers.sources.readings registers.timestamps.java_zone
        registers.user_sql._evidence runs.given_links.account runs.given_links.findings
        households.members.witness_homes
    """,
    "the calendar, the clock or the alphabet": """
        presence.dated_rows._tally registers.inspection._found registers.timestamps._times_of_day
    """,
    "a sample, or a limit in the query": """
        change.lots.count_transitions linkage.one_to_one._first_few
        linkage.term_frequencies._looked_up linkage.term_frequencies._maps linkage.training._vectors
        overcoverage.audit_rows._with_bands
        overcoverage.look_alikes._pairs overcoverage.look_alikes.find_look_alikes
        registers.counts.count_levels registers.counts.draw_sample registers.placeholders._shared_by_people
        registers.survey_design.check_design review.sample._with_scores review.free_rows.nearest
        review.screen.count_scores runs.screen.with_fields households.members.sample
    """,
    "the size of the review or of the audit": """
        linkage.sides.join_blocks overcoverage.audit_rows.audited_records place.counts.audited_values
        review.candidates.find_candidates review.households._rows_with review.households.list_housemates
        review.households.pointed_to review.lookup._row_mates review.lookup._two_holders
        review.lookup.answer_from_identifier review.lookup.answer_from_truth review.lookup.labels_of
        review.lookup.values_by_id review.lookup.with_partner_keys review.resemblance.compare
        review.sample.smallest_draws review.sample.link_scores review.sample.own_values
        review.sample.survey_weights review.screen.linkable_rows review.shortlist._rows_of
        review.shortlist._sought review.shortlist.gather_evidence review.wide_search._met
        tables.lines.with_audit
    """,
    "the table's cells": """
        correction.row_counts.count_rows correction.row_weights.weighted_rows
        disclosure.record_keys.sum_keys overcoverage.audit_rows.count_auditable
        overcoverage.audit_rows.draw_rows place.counts.count_values place.linked_rows.shared_rows
        place.linked_rows.with_moved_weights presence.combined_rows.count_presence
        population.register_values.count_spellings population.rows._cells population.rows._imputed
        population.rows.plan population.rows.weighted population.rows.whole registers.counts.count_values
        review.sample.draw_records review.screen.first_phase households.lines._cells
        households.lines.in_cells households.sums.size_sums tables.sharing.with_drawn_values
        population.variables.count_nestings population.variables.with_variables
        tables.lines.with_scaling
        tables.sharing.with_tickets tables.sums._collected tables.sums.cell_sums tables.sums.level_sums
    """,
    "the survey's respondents": "place.counts.surveyed_values review.sample.count_respondents",
    "one for each partition's worth of records, or each `limits.block_pairs` pairs": """
        engines.skew.crowded_hashes linkage.blocking._larger_than
    """,
    "a register's files": "engines.file_digests.on_executors registers.file_source._by_file",
    "the record that is explained, and its nearest": """
        linkage.explaining._rules linkage.explaining.nearest linkage.explaining.scored
        linkage.stored_links.decisions_among linkage.stored_links.records_among
        linkage.stored_links.with_value runs.step_pairs._nearest
    """,
}
BOUND_OF = {function: bound for bound, functions in BOUNDS.items() for function in functions.split()}
