/* The words for a split and its sites, which the terminal and every file share. */
#pragma once

#include "plots/wording.h"
#include "replayer/results/explanation.h"
#include "support/string_list.h"
#include "support/units.h"

struct part_words {
    const char *name, *meaning;
};

extern const struct part_words part_words[HEAP_PARTS];

/* "at the peak", "when settled" or "at the end". */
const char *split_time_phrase(enum split_time time);

/* Whether a list of the parts has it: the rare ones only where they occur. */
bool part_is_listed(const struct heap_split *split, enum heap_part part);

/* Of the resident bytes, as "12.3%". */
struct formatted share_of_resident(const struct heap_split *split, uint64_t bytes);

/* "1,234 blocks of 256 B to 2.00 KiB". */
struct phrase describe_site_blocks(const struct pinning_site *site);

/* "1.20 s old on average, at most 3.00 s". */
struct phrase describe_site_ages(const struct explanation *explanation,
                                 const struct pinning_site *site);

/* "thread 2", "threads 2, 0, 1 and 21 more", "thread 0 of process 7 and 8 more in 9 processes". */
struct phrase describe_site_threads(const struct explanation *explanation,
                                    const struct pinning_site *site);

/* "3 processes at the peak, after 1.20 s and 1,234 events". */
struct phrase describe_moment(const struct explanation *explanation);

/* Whole sentences: where the memory is, the largest part first, and what could lower it. */
struct string_list diagnose(const struct explanation *explanation);

/* Whole sentences that qualify the figures. */
struct string_list list_caveats(const struct explanation *explanation);
