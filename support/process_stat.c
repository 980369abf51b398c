#include "support/process_stat.h"

#include "support/kernel_file.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool process_stat_read(struct process_stat *stat, pid_t pid)
{
    *stat = (struct process_stat){0};
    struct kernel_file file;
    kernel_file_read(&file, "/proc/%d/stat", pid);
    /* The name may hold spaces and brackets. */
    const char *name = strchr(file.text, '(');
    char *next = name ? strrchr(name, ')') : NULL;
    if (!next || strlen(next) < strlen(") S "))
        return false;
    snprintf(stat->name, sizeof stat->name, "%.*s", (int)(next - name - 1), name + 1);
    char state = next[2];
    next += strlen(") S");
    for (size_t i = STAT_PARENT; i < STAT_FIELDS; i++)
        stat->fields[i] = strtoull(next, &next, 10);
    /* The state is that of the first thread, which others may outlive. */
    return (state != 'Z' && state != 'X') || stat->fields[STAT_THREADS] > 1;
}
