import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics, MetricUnit } from '@aws-lambda-powertools/metrics';
import { METRIC_NAMESPACE, stackName } from '../core/stack-names.ts';
import type { InvocationLog } from './handler.ts';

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
