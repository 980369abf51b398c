#include "cli/command.h"
#include "cli/terminal.h"
#include "support/build_config.h"
#include "support/cleanup.h"
#include "support/suggest.h"

#include <string.h>

#define COMMAND(name) extern const struct command name##_command;
#include "cli/commands.def"
#undef COMMAND

static const struct command *const commands[] = {
#define COMMAND(name) &name##_command,
#include "cli/commands.def" // NOLINT(readability-duplicate-include): expanded twice on purpose
#undef COMMAND
    NULL,
};

static void print_overview(FILE *out)
{
    fputs("Usage: heapreplay COMMAND [OPTION]...\n\n"
          "Record a program's allocations, replay them through any malloc, and compare.\n\n"
          "Commands:\n",
          out);
    for (const struct command *const *command = commands; *command; command++)
        fprintf(out, "  %-12s%s\n", (*command)->name, (*command)->summary);
    fputs("\nOptions:\n"
          "  -h, --help     show this help; after a command, that command's\n"
          "      --version  show the version\n"
          "\nExamples:\n"
          "  heapreplay record -o app.hrt -- ./app --its-flags\n"
          "  heapreplay compare -o report app.hrt\n",
          out);
}

static const struct command *find_command(const char *name)
{
    struct suggestion suggestion = {.typed = name};
    for (const struct command *const *command = commands; *command; command++) {
        if (strcmp(name, (*command)->name) == 0)
            return *command;
        suggestion_offer(&suggestion, (*command)->name);
    }
    suggestion_offer(&suggestion, "--help");
    suggestion_offer(&suggestion, "--version");
    print_message("unknown command '%s'%s; see 'heapreplay --help'", name,
                  suggestion_hint(&suggestion).text);
    return NULL;
}

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return STATUS_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0) {
        puts("heapreplay " HEAPREPLAY_VERSION);
        return STATUS_DONE;
    }
    bool wants_help = strcmp(argv[1], "help") == 0 || strcmp(argv[1], "--help") == 0 ||
                      strcmp(argv[1], "-h") == 0;
    if (wants_help && argc == 2) {
        print_overview(stdout);
        return STATUS_DONE;
    }
    const struct command *command = find_command(argv[wants_help ? 2 : 1]);
    if (!command)
        return STATUS_USAGE;
    if (wants_help) {
        print_command_help(command, stdout);
        return STATUS_DONE;
    }
    return command->run(
        &(struct arguments){.command = command, .count = argc - 1, .words = argv + 1});
}

int main(int argc, char **argv)
{
    setvbuf(stderr, NULL, _IOLBF, 0); /* a message is one write, also beside other programs' */
    cleanup_install_handlers();
    return finish_output(dispatch(argc, argv));
}
