"""The quick tests that cannot run on Windows, or under Wine, by name and with the reason."""

SKIPPED = {
    "it fills the disk by a limit on file sizes, which Windows lacks": (
        "test_a_full_disk_is_named_and_leaves_a_file_that_others_open",
        "test_a_disk_that_is_full_from_the_start_leaves_no_run",
        "test_a_mishap_in_mid_exam[full disk-",
    ),
    "a second process opens the virtual rig's port, which here lies in the first's memory": (
        "test_a_killed_host_leaves_all_but_the_last_second_and_a_disarmed_stimulator",
    ),
    "it types at a pseudo-terminal": ("test_an_enter_pressed_before_a_prompt_does_not_answer_it",),
    "it is about Linux's loader": ("test_the_libraries_that_the_loader_misses_are_named",),
    "the validator is not installed there": ("test_the_bids_validator_passes_a_study",),
    "Windows allows no control character in a file's name": (
        "test_control_characters_reach_no_terminal",
    ),
    "it needs Linux's ngspice": ("tests/tools/test_circuit_failures.py",),
    "it needs GCC's sanitizers": ("test_damaged_streams_pass_through_two_threads_cleanly",),
}


def reason_to_skip(test_id):
    """A name stands for every test, or file of tests, whose own name begins with it."""
    for reason, names in SKIPPED.items():
        if any(part.startswith(names) for part in test_id.split("::")):
            return reason
    return None
