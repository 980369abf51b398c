/* A subcommand, described once: parsing, help and completion all read this description. */
#pragma once

#include "support/error.h"

#include <stddef.h>
#include <stdio.h>

enum exit_status {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
};

struct option_spec {
    int id; /* its letter, or OPTION_LONG_ONLY and up */
    const char *name;
    const char *value; /* NULL for a flag; "N" if required; "[N]" if optional, given as --name=N */
    const char *help;
};

enum {
    OPTION_LONG_ONLY = 256
};

struct arguments;

struct command {
    const char *name;
    const char *summary;
    const char *usage;                 /* what follows the name */
    const char *description;           /* wrapped by its author */
    const struct option_spec *options; /* ends with {0}; NULL for none */
    const char *examples;              /* a line each */
    void (*print_more_help)(FILE *out);
    bool runs_program; /* the first operand ends the options */
    int (*run)(struct arguments *arguments);
};

struct arguments {
    const struct command *command;
    int count;
    char **words;
    const char *value; /* of the option just read; NULL if it has none */
    char **operands;   /* NULL-terminated; set once the options are read */
    size_t operand_count;
    const char *option_name;
};

/* The next option's id, or 0 after the last. Exits on --help and on wrong usage. */
int next_option(struct arguments *arguments);

/* Prints the message with a pointer to the help, and returns STATUS_USAGE. */
int usage_error(const struct arguments *arguments, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The same for a bad value of the option just read. */
int option_error(const struct arguments *arguments, const struct error *error);

/* The index of the option's value among the NULL-terminated `choices`. */
bool parse_choice(const char *text, const char *const *choices, int *index, struct error *error);

void print_command_help(const struct command *command, FILE *out);
