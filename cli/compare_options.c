#include "cli/compare_options.h"

#include "cli/terminal.h"
#include "plots/text.h"
#include "support/memory.h"
#include "support/text_buffer.h"
#include "support/units.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

char *quote_words(const char *const *words)
{
    struct text_buffer buffer;
    FILE *out = text_buffer_open(&buffer);
    for (size_t i = 0; words[i]; i++) {
        fputs(i ? " " : "", out);
        write_shell_word(out, words[i]);
    }
    return text_buffer_close(&buffer);
}

void shared_options_init(struct shared_options *options, const struct arguments *arguments)
{
    char *words = quote_words((const char *const *)arguments->words);
    *options = (struct shared_options){
        .comparison = {.settings = DEFAULT_SETTINGS, .show_progress = progress_show},
        .command = xasprintf("heapreplay %s", words),
        .variables = xcalloc((size_t)arguments->count, sizeof *options->variables),
    };
    free(words);
}

static bool parse_switch(const char *text, const char *const *names, bool *is_second,
                         struct error *error)
{
    int index = 0;
    bool ok = parse_choice(text, names, &index, error);
    *is_second = index == 1;
    return ok;
}

static bool parse_touch(const char *text, enum touch *touch, struct error *error)
{
    int index = 0;
    bool ok = parse_choice(text, touch_names, &index, error);
    *touch = (enum touch)index;
    return ok;
}

bool parse_percent(const char *text, double *percent, struct error *error)
{
    char *end;
    *percent = strtod(text, &end);
    return (end != text && (!*end || strcmp(end, "%") == 0) && isfinite(*percent) &&
            *percent >= 0) ||
           fail_with(error, "'%s' is not a percentage such as 5", text);
}

bool parse_seconds(const char *text, double *seconds, struct error *error)
{
    uint64_t ns;
    if (!parse_duration(text, &ns, error))
        return false;
    *seconds = (double)ns / 1e9;
    return ns > 0 || fail_with(error, "it must be longer than 0");
}

bool shared_option_parse(struct shared_options *options, int id, const char *value,
                         struct error *error)
{
    struct settings *settings = &options->comparison.settings;
    switch (id) {
    case 'a':
        return allocators_add(&options->comparison.allocators, value, error);
    case 'e':
        options->variables[options->variable_count++] = value;
        return true;
    case 'n':
        return parse_count(value, 1, MOST_ROUNDS, &settings->rounds, error);
    case OPTION_MEMORY_ROUNDS:
        return parse_count(value, 1, MOST_MEMORY_ROUNDS, &settings->memory_rounds, error);
    case OPTION_COLD:
        settings->cold = true;
        return true;
    case OPTION_MAX_QUIET:
        return parse_duration(value, &settings->most_quiet_ns, error);
    case OPTION_TOUCH:
        return parse_touch(value, &settings->touch, error);
    case OPTION_PACE:
        return parse_switch(value, pace_names, &settings->paced, error);
    case OPTION_THP:
        return parse_switch(value, thp_names, &settings->thp_off, error);
    case OPTION_PIN:
        return settings_parse_pin(settings, value, error);
    default:
        return parse_seconds(value, &settings->timeout_seconds, error);
    }
}

bool shared_options_finish(struct shared_options *options, struct error *error)
{
    struct allocator_list *allocators = &options->comparison.allocators;
    if (allocators->count == 0)
        allocators_add_defaults(allocators);
    for (size_t i = 0; i < options->variable_count; i++) {
        if (!allocators_set_variable(allocators, options->variables[i], error))
            return fail_within(error, "--env");
    }
    return true;
}

void shared_options_free(struct shared_options *options)
{
    comparison_end(&options->comparison);
    free(options->command);
    free(options->variables);
}
