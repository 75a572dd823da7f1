import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics, MetricUnit } from '@aws-lambda-powertools/metrics';
import type { Context } from 'aws-lambda';
import { METRIC_NAMESPACE, stackName } from '../../lib/aws/stack-names.ts';
import type { Log } from '../../lib/util/log.ts';

/** Events are never logged, whatever Powertools' own settings say: one might hold a pasted key. */
export function powertoolsLog(stage: string): InvocationLog {
  const serviceName = stackName(stage);
  const logger = new Logger({ serviceName });
  const metrics = new Metrics({ serviceName, namespace: METRIC_NAMESPACE });
  return {
    begin: (context) => logger.addContext(context),
    info: (message, details = {}) => logger.info(message, details),
    warn: (message, details = {}) => logger.warn(message, details),
    count: (metric, amount) => void metrics.addMetric(metric, MetricUnit.Count, amount),
    flush: () => void (metrics.hasStoredMetrics() && metrics.publishStoredMetrics()),
  };
}

export interface InvocationLog extends Log {
  begin(context: Context): void;
  flush(): void;
}

function ignoringErrors<A extends unknown[]>(call: (...args: A) => void): (...args: A) => void {
  return (...args) => {
    try {
      call(...args);
    } catch {
      // There is nowhere left to report it.
    }
  };
}

/** A broken log must never stop a revocation. */
export function neverThrowing(log: InvocationLog): InvocationLog {
  return {
    begin: ignoringErrors((context) => log.begin(context)),
    info: ignoringErrors((...args) => log.info(...args)),
    warn: ignoringErrors((...args) => log.warn(...args)),
    count: ignoringErrors((...args) => log.count(...args)),
    flush: ignoringErrors(() => log.flush()),
  };
}
