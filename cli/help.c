#include "cli/command.h"

#include <string.h>

enum {
    HELP_COLUMN = 30
};

static void print_indented(FILE *out, int first_indent, int indent, const char *lines)
{
    for (int width = first_indent; *lines; width = indent) {
        int length = (int)strcspn(lines, "\n");
        fprintf(out, "%*s%.*s\n", width, "", length, lines);
        lines += length + (lines[length] == '\n');
    }
}

static void print_option(const struct option_spec *option, FILE *out)
{
    int width = option->id < OPTION_LONG_ONLY
                    ? fprintf(out, "  -%c, --%s", option->id, option->name)
                    : fprintf(out, "      --%s", option->name);
    if (option->value && *option->value == '[')
        width += fprintf(out, "[=%s", option->value + 1);
    else if (option->value)
        width += fprintf(out, " %s", option->value);
    if (width + 2 > HELP_COLUMN) {
        fputc('\n', out);
        width = 0;
    }
    print_indented(out, HELP_COLUMN - width, HELP_COLUMN, option->help);
}

void print_command_help(const struct command *command, FILE *out)
{
    fprintf(out, "Usage: heapreplay %s %s\n\n", command->name, command->usage);
    print_indented(out, 0, 0, command->description);
    fputs("\nOptions:\n", out);
    for (const struct option_spec *option = command->options; option && option->id; option++)
        print_option(option, out);
    print_option(&(struct option_spec){'h', "help", NULL, "show this help"}, out);
    if (command->print_more_help) {
        fputc('\n', out);
        command->print_more_help(out);
    }
    fputs("\nExamples:\n", out);
    print_indented(out, 2, 2, command->examples);
}
