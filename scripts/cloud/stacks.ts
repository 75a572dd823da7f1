import {
  CloudFormationClient,
  DeleteStackCommand,
  DescribeStacksCommand,
  GetTemplateCommand,
  ListStackResourcesCommand,
  type Stack as DescribedStack,
} from '@aws-sdk/client-cloudformation';
import type { ClientConfig } from '../../lib/aws/client-config.ts';
import type { Resources } from '../../stack/cloudformation.ts';

export interface Template {
  Resources: Resources;
  Outputs?: object;
}

export interface Stack {
  name: string;
  status: string;
  role?: string;
  /** Each as `key=value`. */
  tags: string[];
  template: Template;
  /** By logical id. moto has none for the types that it skips. */
  physicalIds: Map<string, string>;
}

/** The properties of each resource of a type. */
export function declared<Properties>({ template }: Stack, type: string): Properties[] {
  return Object.values(template.Resources).flatMap(({ Type, Properties }) =>
    Type === type ? (Properties as Properties) : [],
  );
}

/** What is deployed, as moto has it. Each invocation and delivery asks, so it is remembered until a stack changes. */
export class Stacks {
  private readonly client: CloudFormationClient;
  private known: Promise<Stack[]> | undefined;

  constructor(config: ClientConfig) {
    this.client = new CloudFormationClient(config);
  }

  all(): Promise<Stack[]> {
    return (this.known ??= this.read());
  }

  async named(name: string): Promise<Stack | undefined> {
    return (await this.all()).find((stack) => stack.name === name);
  }

  async delete(StackName: string): Promise<void> {
    await this.client.send(new DeleteStackCommand({ StackName }));
  }

  forget(): void {
    this.known = undefined;
  }

  private async read(): Promise<Stack[]> {
    const { Stacks = [] } = await this.client.send(new DescribeStacksCommand());
    return Promise.all(Stacks.map((stack) => this.readOne(stack)));
  }

  private async readOne(described: DescribedStack): Promise<Stack> {
    const { StackName = '', StackStatus: status = '', RoleARN: role, Tags = [] } = described;
    const tags = Tags.map(({ Key, Value }) => `${Key}=${Value}`);
    const { TemplateBody = '{}' } = await this.client.send(new GetTemplateCommand({ StackName }));
    const { StackResourceSummaries = [] } = await this.client.send(
      new ListStackResourcesCommand({ StackName }),
    );
    const ids = StackResourceSummaries.map(
      ({ LogicalResourceId = '', PhysicalResourceId = '' }) =>
        [LogicalResourceId, PhysicalResourceId] as const,
    );
    const template = { Resources: {}, ...(JSON.parse(TemplateBody) as Partial<Template>) };
    return { name: StackName, status, role, tags, template, physicalIds: new Map(ids) };
  }
}
