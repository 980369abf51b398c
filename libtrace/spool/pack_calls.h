/* Gives an image its events: those of its journal, and then those that are still in its file. */
#pragma once

#include "libtrace/spool/journal.h"
#include "libtrace/spool/reach.h"

struct calls_job {
    struct spool_entry *entry; /* its fork point is taken over, and its children get theirs */
    struct spool_reader *reader;
    struct journal *journal;
    struct image_writer *image; /* it stays the caller's */
    uint64_t end;               /* since 1970: a journal that reaches it is cut there */
    struct reach *reach;
    void (*tick)(void *context, uint64_t bytes_read); /* called now and then */
    void *context;
};

bool pack_calls(const struct calls_job *job, struct error *error);
