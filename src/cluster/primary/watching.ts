import type { ModuleWatcher } from './module-watcher.js';
import { logStartFailure, type Supervisor } from './supervisor.js';

/** Starts the workers, and from then on reloads at each change. A start that fails is tried again after the next one. */
export async function startWatching(
  watcher: ModuleWatcher,
  supervisor: Supervisor,
  reload: () => Promise<void>,
): Promise<void> {
  const reloadNow = async (): Promise<void> => {
    watcher.isBroken = await reload().then(
      () => false,
      () => true,
    );
  };
  for (;;) {
    const change = new Promise<void>((resolve) => {
      watcher.onChange = resolve;
    });
    try {
      await supervisor.reload();
      watcher.isBroken = false;
      // A change during the start counts too.
      void change.then(() => {
        watcher.onChange = () => void reloadNow();
        return reloadNow();
      });
      return;
    } catch (error) {
      if (supervisor.isStopping) throw error;
      logStartFailure('The start failed, and will be tried again after the next change', error);
      watcher.isBroken = true;
      await change;
    }
  }
}
