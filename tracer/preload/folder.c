#include "tracer/preload/folder.h"

#include "tracer/preload/settings.h"

#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PASSABLE (S_IXGRP | S_IXOTH)

void folder_make(void)
{
    char *path = settings.folder;
    if (settings.launched || access(path, F_OK) == 0)
        return;
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path,
              slash[1 + strspn(slash + 1, "/")] ? S_IRWXU | PASSABLE : S_IRWXU); /* or the last */
        *slash = '/';
    }
    mkdir(path, S_IRWXU);
}

static const char *guests_folder(void)
{
    return *settings.guests ? settings.guests : settings.folder;
}

static void name_user_folder(struct text *path, uid_t user)
{
    text_add(path, guests_folder());
    text_add(path, "/" SPOOL_USER_PREFIX);
    text_add_number(path, user);
}

void folder_locate(struct text *path)
{
    uid_t user = geteuid();
    name_user_folder(path, user);
    struct stat status;
    if (lstat(path->bytes, &status) != 0 || !S_ISDIR(status.st_mode) || status.st_uid != user) {
        path->length = 0;
        text_add(path, settings.folder);
    }
    text_add(path, "/");
}

void folder_locate_file(struct text *path, const char *prefix)
{
    folder_locate(path);
    text_add(path, prefix);
    text_add_number(path, geteuid());
}

static bool starts_with(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

static bool belongs_to_spool(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0 || strstr(name, SPOOL_SUFFIX) ||
           starts_with(name, SPOOL_USAGE_PREFIX) || starts_with(name, SPOOL_LAUNCHES_PREFIX) ||
           starts_with(name, SPOOL_USER_PREFIX) || strcmp(name, SPOOL_JOURNAL) == 0;
}

/* The spool may have been put into a folder that guards other things too. */
static bool holds_only_spool(const char *path)
{
    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return false;
    _Alignas(struct dirent64) char entries[1024];
    bool is_spool = true;
    ssize_t bytes = 0;
    while (is_spool && (bytes = getdents64(folder, entries, sizeof entries)) > 0) {
        for (ssize_t at = 0; is_spool && at < bytes;) {
            const struct dirent64 *entry = (const void *)(entries + at);
            is_spool = belongs_to_spool(entry->d_name);
            at += entry->d_reclen;
        }
    }
    close(folder);
    return is_spool && bytes == 0;
}

void folder_admit(uid_t user)
{
    const char *parent = guests_folder();
    if (*settings.guests)
        mkdir(parent, S_IRWXU);
    /* Where others may write, they could swap the new folder for something of ours. */
    struct stat status;
    if ((*settings.guests ? lstat : stat)(parent, &status) != 0 || status.st_uid != geteuid() ||
        status.st_mode & (S_IWGRP | S_IWOTH))
        return;
    if ((status.st_mode & PASSABLE) != PASSABLE &&
        !((settings.launched || holds_only_spool(parent)) &&
          chmod(parent, (status.st_mode & ALLPERMS) | PASSABLE) == 0))
        return;
    char name[PATH_MAX];
    name_user_folder(&TEXT_IN(name), user);
    mkdir(name, S_IRWXU);
    if (lchown(name, user, (gid_t)-1) != 0)
        rmdir(name);
}
