#include "tracer/launch/lodging.h"

#include "libtrace/spool/format.h"
#include "support/cleanup.h"
#include "support/locate.h"
#include "support/memory.h"
#include "tracer/environment.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define PASSABLE_FOLDER (S_IRWXU | S_IXGRP | S_IXOTH)

/* The first is on a disk, as a rule. */
static const char *const public_folders[] = {"/var/tmp", "/tmp"};

/* Beside the trace: $TMPDIR is often small, or in memory. */
static char *make_spool_folder(const char *output, struct error *error)
{
    struct stat status;
    bool is_special = stat(output, &status) == 0 && !S_ISREG(status.st_mode);
    char *target = is_special ? NULL : realpath(output, NULL);
    char *copy = target ? target : xstrdup(output);
    char *parent = is_special ? NULL : realpath(dirname(copy), NULL);
    char *folder = scratch_folder_create(parent, error);
    free(parent);
    free(copy);
    return folder;
}

/* Whether any user may pass through the folders above the path. */
static bool is_reachable(const char *path)
{
    char *folder = realpath(path, NULL);
    bool is_open = folder;
    struct stat status;
    for (char *slash; is_open && (slash = strrchr(folder, '/')) && slash != folder;) {
        *slash = '\0';
        is_open = stat(folder, &status) == 0 && status.st_mode & S_IXOTH;
    }
    free(folder);
    return is_open;
}

/* The tracer makes it, at the first change of user. Until then nobody else knows its name. */
static void name_guests_folder(struct lodging *lodging)
{
    const char *parent = public_folders[access(public_folders[0], W_OK) != 0];
    char *folder = xasprintf("%s%s", parent, strrchr(lodging->spool, '/'));
    char *link = xasprintf("%s/" SPOOL_GUESTS, lodging->spool);
    if (symlink(folder, link) == 0) {
        cleanup_add_path(folder);
        lodging->guests = folder;
    } else {
        free(folder);
    }
    free(link);
}

static bool copy_file(const char *from, const char *to)
{
    int source = open(from, O_RDONLY | O_CLOEXEC);
    if (source < 0)
        return false;
    int copy = open(to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR);
    ssize_t sent = -1;
    while (copy >= 0 && (sent = sendfile(copy, source, NULL, INT32_MAX)) > 0)
        continue;
    bool done = sent == 0 && fchmod(copy, S_IRUSR | S_IRGRP | S_IROTH) == 0;
    if (copy >= 0)
        close(copy);
    close(source);
    return done;
}

static bool copy_tracer(struct lodging *lodging, const char *parent, struct error *error)
{
    struct statvfs disk;
    if (statvfs(parent, &disk) == 0 && disk.f_flag & ST_NOEXEC)
        return fail_with(error, "no library can be loaded from %s", parent);
    char *folder = scratch_folder_create(parent, error);
    if (!folder)
        return false;
    char *copy = xasprintf("%s/" TRACER_LIBRARY, folder);
    if (!copy_file(lodging->tracer, copy) || chmod(folder, PASSABLE_FOLDER) != 0) {
        error_format_errno(error, "cannot copy %s to %s", lodging->tracer, parent);
        scratch_folder_remove(folder);
        free(copy);
        return false;
    }
    free(lodging->tracer);
    lodging->tracer = copy;
    lodging->tracer_folder = folder;
    return true;
}

/* LD_PRELOAD has no way to quote its separators. A link serves where /tmp allows no programs. */
static bool link_tracer(struct lodging *lodging, struct error *error)
{
    lodging->tracer_folder = scratch_folder_create("/tmp", error);
    if (!lodging->tracer_folder)
        return false;
    char *target = lodging->tracer;
    lodging->tracer = xasprintf("%s/" TRACER_LIBRARY, lodging->tracer_folder);
    bool done = (symlink(target, lodging->tracer) == 0 &&
                 chmod(lodging->tracer_folder, PASSABLE_FOLDER) == 0) ||
                fail_errno(error, "cannot link to %s", target);
    free(target);
    return done;
}

static bool is_public(const char *file)
{
    struct stat status;
    return stat(file, &status) == 0 && status.st_mode & S_IROTH && is_reachable(file);
}

bool lodging_open(struct lodging *lodging, const char *output, struct error *error)
{
    *lodging = (struct lodging){.spool = make_spool_folder(output, error)};
    lodging->tracer = lodging->spool ? locate_own_file(TRACER_LIBRARY, error) : NULL;
    if (!lodging->tracer)
        return false;
    bool may_switch_user = geteuid() == 0;
    if (may_switch_user && !is_reachable(lodging->spool))
        name_guests_folder(lodging);
    bool wants_copy = may_switch_user && !is_public(lodging->tracer);
    for (size_t i = 0; wants_copy && i < COUNT_OF(public_folders); i++) {
        if (copy_tracer(lodging, public_folders[i], error))
            return true;
    }
    return !strpbrk(lodging->tracer, " :") || link_tracer(lodging, error);
}

static void keep(char **folder)
{
    if (*folder)
        cleanup_forget_path(*folder);
    free(*folder);
    *folder = NULL;
}

void lodging_keep_spool(struct lodging *lodging)
{
    keep(&lodging->spool);
    keep(&lodging->guests);
}

void lodging_close(struct lodging *lodging)
{
    scratch_folder_remove(lodging->spool);
    scratch_folder_remove(lodging->guests);
    scratch_folder_remove(lodging->tracer_folder);
    free(lodging->tracer);
}
