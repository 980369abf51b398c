/* The options that `compare`, `validate` and `tune` share: which allocators, and how to run them.
 */
#pragma once

#include "cli/command.h"
#include "replayer/measure/comparison.h"

enum {
    OPTION_TOUCH = OPTION_LONG_ONLY,
    OPTION_PACE,
    OPTION_MAX_QUIET,
    OPTION_COLD,
    OPTION_MEMORY_ROUNDS,
    OPTION_THP,
    OPTION_PIN,
    OPTION_TIMEOUT,
    OPTION_AFTER_SHARED,
};

// clang-format off
#define SHARED_REPLAY_OPTIONS(rounds, memory_rounds)                                               \
    {'a', "allocator", "NAME[=LIB.so]", "add an allocator; the first is the baseline"},            \
    {'e', "env", "NAME:VAR=VALUE", "set a variable for that allocator alone"},                     \
    {'n', "rounds", "N", "rounds of timing (default: " rounds ")"},                                \
    {OPTION_MEMORY_ROUNDS, "memory-rounds", "N", "rounds of memory (default: " memory_rounds ")"}, \
    {OPTION_COLD, "cold", NULL, "rest before each timed run (default: start warm)"},               \
    {OPTION_TOUCH, "touch", "HOW", "write to new blocks: none, page (default) or all"},            \
    {OPTION_PACE, "pace", "PACE", "full (default) or recorded, for memory and latency"},           \
    {OPTION_MAX_QUIET, "max-quiet", "T", "real time for a quiet stretch (default: up to 15s)"},    \
    {OPTION_THP, "thp", "MODE", "transparent huge pages: system (default) or off"},                \
    {OPTION_PIN, "pin", "CPUS", "run on these CPUs only, as in 2 or 0-3,8"},                       \
    {OPTION_TIMEOUT, "timeout", "T", "fail an allocator whose one run takes longer"}
// clang-format on

#define USUAL_REPLAY_OPTIONS SHARED_REPLAY_OPTIONS("6 to 41, by length", "1; with threads 3 or 5")

struct shared_options {
    struct comparison comparison;
    char *command;          /* as typed, quoted for a shell */
    const char **variables; /* each -e, kept until the allocators are known */
    size_t variable_count;
};

/* Before the first option is read, which reorders the words. */
void shared_options_init(struct shared_options *options, const struct arguments *arguments);

bool shared_option_parse(struct shared_options *options, int id, const char *value,
                         struct error *error);

/* After the last option: adds the default allocators if none was named, and applies each -e. */
bool shared_options_finish(struct shared_options *options, struct error *error);

void shared_options_free(struct shared_options *options);

/* "5" or "2.5%". */
bool parse_percent(const char *text, double *percent, struct error *error);

/* A duration above 0. */
bool parse_seconds(const char *text, double *seconds, struct error *error);

/* NULL-terminated words as a shell would read them back. The caller frees the text. */
char *quote_words(const char *const *words);
