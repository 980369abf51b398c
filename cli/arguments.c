#include "cli/command.h"

#include "cli/terminal.h"
#include "support/suggest.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_OPTIONS = 40
};

struct getopt_tables {
    struct option names[MOST_OPTIONS + 2];
    char letters[3 * MOST_OPTIONS + 4];
};

static void fill_tables(const struct command *command, struct getopt_tables *tables)
{
    *tables = (struct getopt_tables){.names = {{"help", no_argument, NULL, 'h'}}};
    char *letter = stpcpy(tables->letters, command->runs_program ? "+:h" : ":h");
    for (size_t i = 0; command->options && command->options[i].id && i < MOST_OPTIONS; i++) {
        const struct option_spec *spec = &command->options[i];
        int kind = no_argument;
        if (spec->value)
            kind = *spec->value == '[' ? optional_argument : required_argument;
        tables->names[i + 1] = (struct option){spec->name, kind, NULL, spec->id};
        if (spec->id < OPTION_LONG_ONLY) {
            *letter++ = (char)spec->id;
            letter = stpcpy(letter, (const char *[]){"", ":", "::"}[kind]);
        }
    }
}

static const char *name_of(const struct getopt_tables *tables, int id)
{
    const struct option *option = tables->names;
    while (option->name && option->val != id)
        option++;
    return option->name;
}

static int refuse_option(const struct arguments *arguments, const struct getopt_tables *tables)
{
    if (name_of(tables, optopt))
        return usage_error(arguments, "--%s takes no value", name_of(tables, optopt));
    if (optopt)
        return usage_error(arguments, "unknown option -%c", optopt);
    const char *word = arguments->words[optind - 1] + 2;
    char typed[64];
    snprintf(typed, sizeof typed, "%.*s", (int)strcspn(word, "="), word);
    struct suggestion suggestion = {.typed = typed};
    for (const struct option *option = tables->names; option->name; option++)
        suggestion_offer(&suggestion, option->name);
    return usage_error(arguments, "unknown option --%s%s", typed,
                       suggestion_hint(&suggestion).text);
}

int next_option(struct arguments *arguments)
{
    struct getopt_tables tables;
    fill_tables(arguments->command, &tables);
    int id = getopt_long(arguments->count, arguments->words, tables.letters, tables.names, NULL);
    switch (id) {
    case -1:
        arguments->operands = arguments->words + optind;
        arguments->operand_count = (size_t)(arguments->count - optind);
        return 0;
    case 'h':
        print_command_help(arguments->command, stdout);
        exit(finish_output(STATUS_DONE));
    case ':':
        exit(usage_error(arguments, "--%s needs a value", name_of(&tables, optopt)));
    case '?':
        exit(refuse_option(arguments, &tables));
    default:
        arguments->value = optarg;
        arguments->option_name = name_of(&tables, id);
        return id;
    }
}

int usage_error(const struct arguments *arguments, const char *format, ...)
{
    char message[sizeof(struct error) + 64];
    va_list values;
    va_start(values, format);
    vsnprintf(message, sizeof message, format, values);
    va_end(values);
    print_message("%s; see 'heapreplay %s --help'", message, arguments->command->name);
    return STATUS_USAGE;
}

int option_error(const struct arguments *arguments, const struct error *error)
{
    return usage_error(arguments, "--%s: %s", arguments->option_name, error->message);
}

bool parse_choice(const char *text, const char *const *choices, int *index, struct error *error)
{
    char list[512] = "";
    for (int i = 0; choices[i]; i++) {
        if (strcmp(text, choices[i]) == 0) {
            *index = i;
            return true;
        }
        size_t length = strlen(list);
        snprintf(list + length, sizeof list - length, "%s%s", i ? ", " : "", choices[i]);
    }
    return fail_with(error, "'%s' is not one of %s", text, list);
}
