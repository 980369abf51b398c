#include "replayer/measure/allocators.h"
#include "cli/command.h"
#include "cli/table.h"
#include "cli/terminal.h"

static void add_row(struct table *table, const struct built_in *built_in, struct launcher *launcher)
{
    struct error error;
    struct allocator_list list = {0};
    bool found = allocators_add(&list, built_in->name, &error) &&
                 allocator_resolve(list.items, launcher, &error);
    table_end_row(table);
    table_cell(table, CELL_LEFT, "%s", built_in->name);
    table_cell(table, CELL_LEFT, "%s", found && built_in->is_default ? "yes" : "");
    table_cell(table, CELL_LEFT, "%s", found ? list.items->version : "");
    if (!found || list.items->failure)
        table_cell(table, CELL_LEFT, "%s", found ? list.items->failure : error.message);
    else
        table_cell(table, CELL_LEFT, "%s",
                   *list.items->path ? list.items->path : "the C library's own");
    allocators_free(&list);
}

static int run(struct arguments *arguments)
{
    while (next_option(arguments))
        continue;
    if (arguments->operand_count)
        return usage_error(arguments, "allocators takes no operand");
    struct error error;
    struct launcher launcher;
    struct settings settings = DEFAULT_SETTINGS;
    if (!launcher_open(&launcher, &settings, &error)) {
        launcher_close(&launcher);
        return print_failure(&error);
    }
    struct table table = {0};
    table_cell(&table, CELL_LEFT, "name");
    table_cell(&table, CELL_LEFT, "default");
    table_cell(&table, CELL_LEFT, "version");
    table_cell(&table, CELL_LEFT, "library");
    for (const struct built_in *built_in = built_ins; built_in->name; built_in++)
        add_row(&table, built_in, &launcher);
    launcher_close(&launcher);
    table_print(&table, "");
    return STATUS_DONE;
}

const struct command allocators_command = {
    .name = "allocators",
    .summary = "list the built-in allocators, and where each is installed",
    .usage = "",
    .description = "Lists the names that -a takes. Each library is loaded once, to prove that it\n"
                   "supplies malloc. Those marked as default are compared when no -a is given.\n"
                   "Any other library can be named as -a NAME=LIB.so.",
    .examples = "heapreplay allocators",
    .run = run,
};
