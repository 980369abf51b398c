/* The fields of /proc/PID/stat. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* As proc(5) numbers them. */
enum stat_field {
    STAT_PARENT = 4,
    STAT_FLAGS = 9,
    STAT_THREADS = 20,
    STAT_START = 22,
    STAT_RESIDENT_PAGES = 24,
    STAT_CODE_START = 26,
    STAT_CODE_END = 27,
    STAT_STACK = 28,
    STAT_EXIT_STATUS = 52,
    STAT_FIELDS
};

struct process_stat {
    char name[64];
    uint64_t fields[STAT_FIELDS]; /* from STAT_PARENT on */
};

/* False if the process has ended, also if it waits to be reaped. One that is gone gives zeros. */
bool process_stat_read(struct process_stat *stat, pid_t pid);
