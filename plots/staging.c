#include "plots/staging.h"

#include "support/cleanup.h"
#include "support/memory.h"

#include <dirent.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

bool staging_open(struct staging *staging, const char *destination, struct error *error)
{
    *staging = (struct staging){
        .destination = destination,
        .folder = scratch_folder_create(destination, error),
    };
    return staging->folder != NULL;
}

static void note_failure(struct staging *staging, const char *stem, const char *ending)
{
    staging->failed = true;
    error_format_errno(&staging->failure, "cannot write %s/%s%s", staging->destination, stem,
                       ending);
}

static bool store(const char *path, const struct text_buffer *buffer)
{
    FILE *file = fopen(path, "we");
    if (!file)
        return false;
    bool written = fwrite(buffer->bytes, 1, buffer->size, file) == buffer->size;
    return fclose(file) == 0 && written;
}

void staging_put(struct staging *staging, const char *stem, const char *ending,
                 struct text_buffer *buffer)
{
    text_buffer_close(buffer);
    char *path = xasprintf("%s/%s%s", staging->folder, stem, ending);
    if (!staging->failed && !store(path, buffer))
        note_failure(staging, stem, ending);
    free(path);
    free(buffer->bytes);
}

char *staging_get(const struct staging *staging, const char *stem, const char *ending)
{
    char *path = xasprintf("%s/%s%s", staging->folder, stem, ending);
    FILE *file = fopen(path, "re");
    free(path);
    if (!file)
        return NULL;
    char *text = NULL;
    size_t capacity = 0;
    if (getdelim(&text, &capacity, '\0', file) < 0) {
        free(text);
        text = NULL;
    }
    fclose(file);
    return text;
}

void staging_withdraw(const struct staging *staging, const char *stem, const char *ending)
{
    const char *const folders[] = {staging->folder, staging->destination};
    for (size_t i = 0; i < COUNT_OF(folders) && !staging->failed; i++) {
        char *path = xasprintf("%s/%s%s", folders[i], stem, ending);
        unlink(path);
        free(path);
    }
}

static void move_into_place(struct staging *staging, const char *name)
{
    char *from = xasprintf("%s/%s", staging->folder, name);
    char *to = xasprintf("%s/%s", staging->destination, name);
    if (rename(from, to) != 0)
        note_failure(staging, name, "");
    free(from);
    free(to);
}

static void move_all(struct staging *staging)
{
    struct dirent **entries;
    int count = scandir(staging->folder, &entries, NULL, NULL);
    if (count < 0) {
        note_failure(staging, "", "");
        return;
    }
    for (int i = 0; i < count; i++) {
        if (!staging->failed && entries[i]->d_name[0] != '.')
            move_into_place(staging, entries[i]->d_name);
        free(entries[i]);
    }
    free(entries);
}

bool staging_publish(struct staging *staging, struct error *error)
{
    /* Ctrl-C waits the moment that this takes, so that it cannot leave half of each report. */
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &before);
    if (!staging->failed)
        move_all(staging);
    scratch_folder_remove(staging->folder);
    staging->folder = NULL;
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (staging->failed)
        *error = staging->failure;
    return !staging->failed;
}
